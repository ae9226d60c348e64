"""The manual's way from a bare machine to an e-mail. The shared run of the demo is its last command."""

import re
import shlex
from email import message_from_bytes, policy

from tests.support.demo import ARGUMENTS, demo_mail
from tests.support.mail import pictures_of, text_of
from tests.support.reference import ROOT


def test_a_few_commands_and_one_file_lead_to_an_e_mail_about_the_simulated_drop():
    manual = (ROOT / "docs/guides/incidents.md").read_text(encoding="utf-8")
    commands = [shlex.split(line) for line in re.search(r"```sh\n(.*?)```", manual, re.DOTALL)[1].splitlines()]
    assert len(commands) <= 8 and not {"&&", ";", "|"} & {word for command in commands for word in command}
    assert [command for command in commands if command[0] == "editor"] == [["editor", ARGUMENTS[-1]]]
    assert commands[-1] == [".venv/bin/railmon", *ARGUMENTS]

    mails = [message_from_bytes(mail, policy=policy.default) for mail in demo_mail()]
    mails.sort(key=lambda mail: "(incident 2)" in mail["subject"])  # only one incident's messages keep their order
    drop, *spot = (mail["subject"] for mail in mails)
    assert "(incident 1)" in drop and 1 <= len(spot) <= 2
    assert all("soft spot" in subject and "(incident 2)" in subject for subject in spot)
    assert re.search(r"capping.*, \d+ to \d+ m", mails[0]["subject"])
    assert "simulated trains" in text_of(mails[0]) and "http://127.0.0.1:8642/" in text_of(mails[0])
    assert pictures_of(mails[0])
