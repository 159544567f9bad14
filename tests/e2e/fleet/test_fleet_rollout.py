"""tcmctl fleet's verbs, with a healthy etcd."""

import os
import pty
import signal

import pytest

from fleet import CACHE, UNSET, policy
from harness import BUILD, MIB, wait_until


def test_canary_promote_and_rollback_reach_exactly_the_right_hosts_of_fifty(fleet):
    fleet.interval = "15s"
    for i in range(50):
        fleet.add(f"web-{i}", "--host-label", f"zone=z{i % 10}")
    fleet.expect(UNSET)
    assert len(fleet.apply(10, "--wait")["hosts"]) == 50
    fleet.expect(10)

    few = fleet.apply(20, "--canary", "5%")["canary_hosts"]
    assert len(few) == 3
    fleet.expect(10, few, 20)
    more = fleet.apply(20, "--canary", "30%")["canary_hosts"]
    assert len(more) == 15 and set(few) < set(more)
    fleet.expect(10, more, 20)
    fleet.run("rollback")
    fleet.expect(10)

    named = fleet.apply(30, "--canary", "WEB-4?,zone=z7")["canary_hosts"]
    assert set(named) == {f"web-{i}" for i in (7, 17, 27, 37, *range(40, 50))}
    fleet.expect(10, named, 30)
    assert {name: host["revision"] for name, host in fleet.hosts().items()} == {
        member.name: 5 if member.name in named else 4 for member in fleet.members}
    fleet.run("promote")
    fleet.expect(30)
    fleet.run("rollback")
    fleet.expect(10)
    for member in fleet.members:
        events = member.host.json("events", member.client.pid)["events"]
        assert any("20M" in event["change"] for event in events) == (member.name in more)


def test_rollback_steps_back_through_a_history_that_outlives_compaction(fleet, etcd):
    member = fleet.add("a")
    for mib in (10, 20, 30):
        fleet.apply(mib, "-m", f"try {mib}\x1b[2J")
    etcd.compact()
    for expected in (20, 10, UNSET):
        fleet.run("rollback", "--wait")
        member.expect(expected)
    assert "no policy to roll back" in fleet.run("rollback", status=1).stderr
    fleet.run("rollback", 3)
    member.expect(30)
    assert "no revision 99" in fleet.run("rollback", 99, status=1).stderr

    history = fleet.json("history")["history"]
    assert [(entry["revision"], entry["action"], entry["policy_of"]) for entry in history] == [
        (1, "apply", None), (2, "apply", None), (3, "apply", None),
        (4, "rollback", 2), (5, "rollback", 1), (6, "rollback", 0), (7, "rollback", 3)]
    assert history[0]["user"].endswith("@" + os.uname().nodename)
    assert "try 10\\x1b[2J" in fleet.run("history").stdout
    fleet.run("apply", fleet.write(fleet.run("history", 2).stdout))
    member.expect(20)


def test_apply_shows_the_difference_and_a_dry_run_changes_nothing(fleet, etcd):
    fleet.run("apply", fleet.write(policy(10) + "[name redis]\nhuge_pages=off\n"))
    before = etcd.values(fleet.keys)
    new = fleet.write(policy(10) + "[name redis]\nHUGE-PAGES: auto # why not\n[unit x]\n")
    assert fleet.run("apply", new, "--dry-run").stdout.splitlines() == [
        "Against revision 1:", " [name redis]", "-huge_pages = off", "+huge_pages = auto",
        "+[unit x]",
        "Not committed. To make exactly this change, replace --dry-run with --if-revision 1."]
    assert etcd.values(fleet.keys) == before
    assert "Committed as revision 2" in fleet.run("apply", new, "--if-revision", 1).stdout
    assert "Nothing to change" in fleet.run("apply", new).stdout
    assert "at revision 2, not 1" in fleet.run("rollback", "--if-revision", 1, status=1).stderr


def test_a_change_that_another_operator_overtakes_is_refused(fleet, cable):
    def overtake(request):
        if b"unix_time_ms" in request:
            fleet.apply(20)

    cable.on_request = overtake
    refused = fleet.run("apply", fleet.write(policy(10)), "--etcd", cable.url, status=1)
    assert "somebody else changed the policy" in refused.stderr
    assert len(fleet.json("history")["history"]) == 1
    assert "20M" in fleet.json("history", 1)["policy"]


def test_a_commit_whose_answer_is_lost_is_made_once_and_reported_as_made(fleet, etcd, cable):
    lost = []
    cable.on_request = lambda request: b"unix_time_ms" in request and not lost.append(request)
    assert fleet.apply(10, "--etcd", f"{cable.url},{etcd.urls[1]}")["committed"]
    assert len(lost) == 1 and len(fleet.json("history")["history"]) == 1


@pytest.mark.parametrize("arguments, status, message", [
    (["aply"], 2, "did you mean apply?"),
    (["apply"], 2, "needs the policy's FILE"),
    (["apply", "missing"], 1, "missing: cannot read it"),
    (["apply", "bad"], 1, "bad:2: there is no key 'huge_page'; did you mean huge_pages?"),
    (["apply", "large"], 1, "at most 256 KiB"),
    (["apply", "good", "--canary", "0%"], 2, "above 0% and up to 100%"),
    (["apply", "good", "--canary", "db-*"], 1, "reaches none of the 0 hosts"),
    (["apply", "good", "--canary", "5%"], 1, "reaches none of the 0 hosts"),
    (["apply", "good", "--canary", "a=b + c=d"], 2, "with no spaces"),
    (["apply", "good", "--timeout", "30"], 2, "1s or more"),
    (["promote"], 1, "no canary to promote"),
    (["promote", "3"], 2, "unexpected argument '3'"),
    (["rollback", "last"], 2, "not the number of a revision"),
    (["status", "--wait"], 2, "status takes no --wait"),
    (["status", "--etcd", "ftp://127.0.0.1:1"], 2, "write it as https://HOST:PORT"),
    (["status", "--etcd-cert", "good"], 2, "give both"),
    (["status", "--etcd-cacert", "missing"], 2, "cannot read missing"),
    (["status", "--etcd-cacert", "good"], 2, "would not use the certificates"),
])
def test_a_mistake_is_named_and_changes_nothing(fleet, etcd, arguments, status, message):
    (fleet.directory / "good").write_text(policy(10))
    (fleet.directory / "bad").write_text("[default]\nhuge_page = off\n")
    (fleet.directory / "large").write_text(f"[name {'x' * 250}]\nhuge_pages = off\n" * 1000)
    assert message in fleet.run(*arguments, status=status, cwd=fleet.directory).stderr
    assert etcd.values(fleet.keys) == {}


def test_a_plus_picks_the_hosts_that_have_all_of_the_labels(fleet):
    for name, zone, tier in [("a", "eu-1", "web"), ("b", "eu-1", "db"), ("c", "us-1", "web")]:
        fleet.add(name, "--host-label", f"topology.kubernetes.io/zone={zone}",
                  "--host-label", f"tier={tier}")
    fleet.settle()
    hosts = "topology.kubernetes.io/zone=eu-*+tier=web"
    assert fleet.apply(20, "--canary", hosts, "--wait")["canary_hosts"] == ["a"]
    fleet.expect(UNSET, ["a"], 20)


@pytest.mark.parametrize("text", ["", "\n# made by a template\n", "[daemon]\n[name a=b]\n"])
def test_a_file_that_sets_nothing_clears_the_policy_only_when_told_to(fleet, text):
    member = fleet.add("a")
    fleet.run("apply", fleet.write("[daemon]\ntuner = off\n"))
    fleet.apply(10)
    fleet.expect(10)
    for source in ([fleet.write(text)], ["/dev/stdin"], [fleet.write(text), "--canary", "a"]):
        assert "--allow-empty" in fleet.run("apply", *source, input=text, status=1).stderr
    assert fleet.json("status")["revision"] == 2
    fleet.run("apply", fleet.write(text), "--allow-empty")
    member.expect(UNSET)


def test_a_drop_in_does_not_hide_a_truncated_file(fleet):
    path = fleet.write("")
    os.mkdir(f"{path}.d")
    fleet.write(policy(10)).rename(f"{path}.d/cache.conf")
    assert "--allow-empty" in fleet.run("apply", path, status=1).stderr
    path.write_text("# See the drop-ins.\n")
    fleet.run("apply", path)


def test_apply_waits_for_a_pipes_writer(fleet):
    pipe = fleet.directory / "pipe"
    os.mkfifo(pipe)
    fleet.operator.spawn("sh", "-c", 'sleep 1; cat "$0" >"$1"', fleet.write(policy(10)), pipe,
                         preload=False)
    fleet.run("apply", pipe)
    assert "10M" in fleet.json("history", 1)["policy"]


def test_wait_fails_if_there_is_no_host(fleet):
    result = fleet.apply(10, "--wait", status=1)
    assert (result["committed"], result["arrived"]) == (True, False)
    assert "no host is there" in fleet.run("rollback", "--wait", status=1).stderr


def test_the_settings_can_come_from_the_environment(fleet, etcd):
    fleet.apply(10)
    env = {"TCMCTL_ETCD": etcd.urls[0].removeprefix("http://"),
           "TCMCTL_ETCD_PREFIX": fleet.prefix + "/"}
    assert fleet.operator.json("fleet", "status", env=env)["revision"] == 1
    refused = fleet.operator.tcmctl("fleet", "status", env={"TCMCTL_ETCD": ""}, status=2)
    assert "say where etcd is" in refused.stderr


def test_wait_draws_a_bar_and_names_a_straggler(fleet):
    fleet.interval = "15s"
    fleet.add("quick")
    slow = fleet.add("slow")
    fleet.settle()
    slow.tcmd.process.send_signal(signal.SIGSTOP)
    late = fleet.run("apply", fleet.write(policy(10)), "--wait", "--timeout", "1s", status=1)
    assert "slow has not taken it after 1" in late.stderr
    wait_until(lambda: fleet.json("status")["stragglers"] == ["slow"])

    screen, terminal = pty.openpty()
    waiting = fleet.operator.spawn(BUILD / "tcmctl", "fleet", "apply", fleet.write(policy(10)),
                                   "--wait", *fleet.options, preload=False, stderr=terminal)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        assert b"1 of 2 hosts" in shown.read(1000)
        slow.tcmd.process.send_signal(signal.SIGCONT)
        assert waiting.stdout.read().endswith("In force on 2 hosts.\n") and waiting.wait() == 0


def test_status_compares_the_canary_with_the_rest_and_ranks_services(fleet):
    fleet.add("busy", client=(48, "busy"))
    fleet.add("quiet-1", client=(8,))
    hostile = fleet.directory / 'a"\x1b[2J'
    hostile.symlink_to(BUILD / "tests/e2e/fleet/client")
    fleet.add("quiet-2", client=None).add_client(8, program=hostile)
    fleet.settle()
    fleet.run("apply", fleet.write("[default]\nmax_free_list_length = 1"), "--canary", "busy")

    def compared():
        canary, rest = fleet.settle()["canary"]["means"]
        return (canary["slow_paths_per_s"] > 1000 > rest["slow_paths_per_s"]
                and canary["idle_bytes"] >= 48 * MIB > 16 * MIB > rest["idle_bytes"] >= 8 * MIB
                and (canary["hosts"], rest["hosts"]) == (1, 2))

    wait_until(compared, "the figures of both groups")
    status = fleet.json("status")
    idle = [service["idle_bytes"] for service in status["services"]]
    assert idle == sorted(idle, reverse=True) and sum(idle) == status["totals"]["bytes"]["idle"]
    text = fleet.run("status").stdout
    assert "Revision 1 is a canary on busy" in text and "\x1b" not in text


def test_status_pages_through_many_hosts_and_survives_bad_records(fleet, etcd):
    record = r'"{\"format\":1,\"revision\":0,\"bytes\":{\"idle\":1}}"'
    for batch in range(10):
        puts = "".join(f"put {fleet.keys}hosts/h{batch}-{i} {record}\n" for i in range(120))
        etcd.ctl("txn", input=f"\n{puts}\n\n")
    etcd.put(fleet.keys + "hosts/junk", "\x1b[2J")
    etcd.put(fleet.keys + "hosts/odd", {"format": 1, "bytes": 7, "services": {"a": []},
                                        "warnings": [1], "labels": "", "version": "\x1b[2J"})
    status = fleet.json("status")
    assert len({host["name"] for host in status["hosts"]}) == status["totals"]["hosts"] == 1202
    assert (status["totals"]["bytes"]["idle"], status["stragglers"]) == (1200, ["junk"])
    text = fleet.run("status").stdout
    assert "junk: error: its record is unreadable" in text and "\x1b" not in text
    assert len(text.splitlines()) < 20 < 1200 < len(fleet.run("status", "--all").stdout.split("\n"))


def test_a_hosts_own_policy_wins(fleet):
    member = fleet.add("a")
    member.tcmd.reload(policy(7))
    fleet.run("apply", fleet.write(f"[name client]\n{CACHE} = 10M\nhuge_pages = off\n"), "--wait")
    assert member.cache_mib() == 7
    assert member.host.tunable(member.client.pid, "huge_pages") == ("off", "policy")
    member.tcmd.reload("")
    member.expect(10)
