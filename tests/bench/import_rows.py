"""Import a large CSV file, in random order, while a phone keeps registering."""
import argparse
import os
import subprocess
import time

from bench.rig import new_daemon, percentile


def main():
    parser = argparse.ArgumentParser(prog="tests/bench/measure import_rows", description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="default %(default)s")
    rows = parser.parse_args().rows
    with new_daemon() as daemon:
        daemon.add_user("alice")
        phone, path = daemon.start().phone(), daemon.directory / "users.csv"
        script = f"(echo username,password; seq {rows} | shuf | sed 's/.*/u&,pw&/') > $0"
        subprocess.run(["sh", "-c", script, path], check=True)
        started, delays = time.monotonic(), []
        process = subprocess.Popen([daemon.sipauthctl, "-c", daemon.config_path, "import", path])
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            before = time.monotonic()
            assert phone.register().status == 200
            delays.append(time.monotonic() - before)
            time.sleep(0.02)
        process.returncode = ended[1]
        assert process.returncode == 0
        print(f"time:         {time.monotonic() - started:.1f} s")
        print(f"peak memory:  {ended[2].ru_maxrss / 1024:.0f} MiB")
        print(f"meanwhile:    {len(delays)} registrations, p99 {percentile(delays, 99) * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
