"""The steps of a call between two softphones, each confirmed by both."""
import re


def connect(caller, callee):
    caller.dial(callee.account.user)
    callee.wait_for(callee.RINGING)
    callee.answer()
    for phone in (caller, callee):
        phone.wait_for(phone.CONNECTED)


def hang_up(phone, other):
    for end in (phone, other):
        assert not re.search(end.ENDED, end.output), "the call ended by itself"
    phone.hang_up()
    for end in (phone, other):
        end.wait_for(end.ENDED)
