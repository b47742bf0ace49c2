"""An address that has as many bindings as it may."""


def contacts(office):
    return {binding["contact"] for binding in office.daemon.bindings()}


def test_an_app_that_keeps_reconnecting_takes_the_places_of_its_dead_bindings(office):
    office.start(registrar={"max_contacts": 3})
    desk, connected = office.phone("bob"), office.phone("bob", "tcp")
    for _ in range(11):
        app = office.phone("bob", "tcp")
        assert contacts(office) == {desk.contact, connected.contact, app.contact}
        app.endpoint.disconnect()


def test_live_bindings_stay_by_default(office):
    office.start(registrar={"max_contacts": 2})
    phones = office.phone("bob"), office.phone("bob", "tcp")
    office.daemon.assert_refused(office.agent("bob").register(), 403, "too_many_contacts")
    assert contacts(office) == {phone.contact for phone in phones}


def test_replace_removes_the_one_that_was_refreshed_longest_ago(office):
    office.start(registrar={"max_contacts": 2, "when_full": "replace"})
    first = office.phone("bob")
    office.phone("bob")
    assert first.register().status == 200
    third = office.phone("bob")
    assert contacts(office) == {first.contact, third.contact}
