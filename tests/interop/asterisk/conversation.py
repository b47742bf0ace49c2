"""The steps of a call between handsets, each confirmed by what they hear or print."""


def assert_talking(one, other):
    one.hears(other.tone)
    other.hears(one.tone)


def ring(caller, number, *phones):
    caller.dial(number)
    return [phone.expect(phone.RINGING) for phone in phones]


def call(caller, callee):
    """Returns the match of the callee's RINGING."""
    [ringing] = ring(caller, callee.account.user, callee)
    callee.answer()
    assert_talking(caller, callee)
    return ringing


def hang_up(phone, other):
    phone.hang_up()
    other.expect(other.ENDED)


def leave_message(phone, mailbox, asterisk):
    """The number is the mailbox with a star before it."""
    phone.dial(f"*{mailbox}")
    asterisk.wait_recording(mailbox)
    phone.hang_up()
