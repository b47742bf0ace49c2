"""A scripted PBX."""
from support.agent import Agent, is_request


class Pbx(Agent):
    """Dials without credentials, and answers health checks by itself.

    `health` is the status for those, or None for silence. They are kept in `probes`.
    """

    def __init__(self, station, health=200):
        super().__init__(station, "pbx")
        self.health = health
        self.probes = []
        self.uri = self.contact.replace("pbx@", "")
        station.intercept = self._answer_probe

    def _answer_probe(self, message):
        # A request that was forwarded has its sender's Via too.
        if not is_request(message) or message.method != "OPTIONS" or message.items("Via")[1:]:
            return False
        if health := self.health:
            self.reply(message, health)
        self.probes.append(message)
        return True

    def dial(self, callee, method="INVITE", **fields):
        return self.post(self.new(callee, method, **fields))
