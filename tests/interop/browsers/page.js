// What a page would give a SIP library, and the lines that the test exchanges with it.
//
//   node LIBRARY.js WEBSOCKET_URL USER DOMAIN
//
// The first line of input is the password. Each later one is {"to": USER, "text": TEXT}.
import { createInterface } from "node:readline";
import WebSocket from "ws";

globalThis.WebSocket = WebSocket;

const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]();

export const [server, user, domain] = process.argv.slice(2);
export const password = (await lines.next()).value;

export function report(event, fields = {}) {
  console.log(JSON.stringify({ event, ...fields }));
}

export async function obey(sendMessage) {
  for await (const line of lines) {
    const { to, text } = JSON.parse(line);
    sendMessage(`sip:${to}@${domain}`, text);
  }
  process.exit(0);
}
