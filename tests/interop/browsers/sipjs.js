import { Messager, Registerer, RegistererState, UserAgent } from "sip.js";
import { domain, obey, password, report, server, user } from "./page.js";

const onReject = ({ message }) => report("failed", { cause: message.statusCode });
const agent = new UserAgent({
  uri: UserAgent.makeURI(`sip:${user}@${domain}`),
  authorizationPassword: password,
  transportOptions: { server },
  logLevel: "warn",
  delegate: {
    onMessage(message) {
      message.accept();
      report("message", { sender: message.request.from.uri.user, text: message.request.body });
    },
  },
});

await agent.start();
const registerer = new Registerer(agent);
registerer.stateChange.addListener((state) => {
  if (state === RegistererState.Registered) {
    report("registered");
  }
});
await registerer.register({ requestDelegate: { onReject } });

await obey((target, text) =>
  new Messager(agent, UserAgent.makeURI(target), text).message({
    requestDelegate: { onAccept: () => report("delivered"), onReject },
  }),
);
