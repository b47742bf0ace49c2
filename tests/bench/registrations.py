"""Measure the CPU time of a registration, with replay checks and storage on, beside Kamailio."""
import argparse
import json
import shlex
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.rig import LOAD_REALM, write_users

# peers.py fixes the port.
CONFIG = f"""
state_dir = "state";
listen = [ "udp:127.0.0.1:26060" ];
realms = ( {{ name = "{LOAD_REALM}"; }} );
"""
# The load keeps this many registrations in flight, each for another user.
MIN_USERS = 64


def read_options(arguments):
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("--users", type=int, default=100_000)
    parser.add_argument("--algorithm", default="MD5", choices=["MD5", "SHA-256"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--skip",
        default="",
        help="comma-separated, from: floor, kamailio-sqlite, kamailio-tuned-1, kamailio-tuned-2",
    )
    options = parser.parse_args(arguments)
    if options.users < MIN_USERS or options.rounds < 1:
        parser.error(f"it takes at least {MIN_USERS} users and one round")
    if options.algorithm != "MD5":
        # The floor has one fixed challenge.
        options.skip += ",floor"
    return options


def prepare_daemon(programs, directory, options):
    """Import the users, and return a command that serves them from an empty bindings.db."""
    config, users = directory / "sipauthd.conf", write_users(directory, options.users)
    config.write_text(CONFIG)
    load = [programs / "sipauthctl", "-c", config, "import", "--realm", LOAD_REALM, users]
    subprocess.run(load, stdout=sys.stderr, check=True)
    script = 'rm -f "$1"/state/bindings.db*; exec "$2" -c "$1"/sipauthd.conf'
    return shlex.join(["sh", "-c", script, "sh", str(directory), str(programs / "sipauthd")])


def run_round(command):
    """Each server's result. peers.py would give only the medians of several rounds."""
    run = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if run.returncode != 0:
        sys.exit(run.returncode)
    return {result["server"]: result for result in map(json.loads, run.stdout.splitlines())}


def summarise(rounds, server):
    """The medians, the range of the CPU time, and the worst round's failures."""
    def each(key):
        return [results[server][key] for results in rounds]

    keys = [key for key in rounds[0][server] if key != "server"]
    return {
        "server": server,
        **{key: round(statistics.median(each(key)), 2) for key in keys},
        **{key: max(each(key)) for key in ("failed", "lost")},
        "cpu_us_range": [min(each("cpu_us")), max(each("cpu_us"))],
    }


def report(results):
    ours = results["sipauthd"]
    if ours["failed"] or ours["lost"]:
        sys.exit(f"sipauthd failed {ours['failed']} registrations and lost {ours['lost']}")
    tuned = [result for name, result in results.items() if name.startswith("kamailio-tuned")]
    figures = []
    for key, unit, meaning in ("cpu_us", "µs", "CPU per registration"), ("mib", "MiB", "memory"):
        figure = f"{ours[key]} {unit} of {meaning}"
        if tuned:
            best = min(tuned, key=lambda result: result[key])
            figure += f", {ours[key] / best[key]:.2f} of {best['server']}'s {best[key]} {unit}"
        figures.append(figure)
    print("sipauthd:", "; ".join(figures))


def main(peers, programs, *arguments):
    options = read_options(arguments)
    programs = Path(programs).resolve()
    # In the build directory, since /tmp may be memory and the commits are part of the cost.
    with tempfile.TemporaryDirectory(prefix="bench-", dir=programs.parent) as directory:
        command = [sys.executable, peers]
        command += [f"--{name}={value}" for name, value in {**vars(options), "rounds": 1}.items()]
        command.append("sipauthd=" + prepare_daemon(programs, Path(directory), options))
        rounds = [run_round(command) for _ in range(options.rounds)]
    results = {server: summarise(rounds, server) for server in rounds[0]}
    print(*map(json.dumps, results.values()), sep="\n")
    report(results)


if __name__ == "__main__":
    main(*sys.argv[1:])
