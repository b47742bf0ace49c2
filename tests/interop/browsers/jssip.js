import JsSIP from "jssip";
import { domain, obey, password, report, server, user } from "./page.js";

const agent = new JsSIP.UA({
  sockets: [new JsSIP.WebSocketInterface(server)],
  uri: `sip:${user}@${domain}`,
  password,
});

agent.on("registered", () => report("registered"));
agent.on("registrationFailed", ({ cause }) => report("failed", { cause }));
agent.on("newMessage", ({ originator, request }) => {
  if (originator === "remote") {
    report("message", { sender: request.from.uri.user, text: request.body });
  }
});
agent.start();

await obey((target, text) =>
  agent.sendMessage(target, text, {
    eventHandlers: {
      succeeded: () => report("delivered"),
      failed: ({ cause }) => report("failed", { cause }),
    },
  }),
);
