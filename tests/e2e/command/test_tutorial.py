"""The tutorial's steps lead to the line that it names."""

import re

from harness import MIB, ROOT, wait_until


def test_the_tutorial_finds_the_guilty_line(host, tcmd):
    source = "tools/demo/shop.c"
    (line,) = re.findall(r"Line (\d+) allocates", (ROOT / "docs/tutorial.md").read_text())
    assert "order->receipt =" in (ROOT / source).read_text().splitlines()[int(line) - 1]
    host.run("cc", "-g", source, "-o", host.directory / "shop", cwd=ROOT, preload=False)
    shop = host.spawn(host.directory / "shop")
    host.wait_for(shop.pid)
    wait_until(lambda: host.stats("shop")["diagnosis"]["verdict"] == "leak", "the verdict", 90)
    wait_until(lambda: host.stats("shop")["bytes"]["heap"] > 66 * MIB, "a large heap", 90)

    assert host.json("profile", "shop")["functions"][0]["name"] == "print_receipt"
    leaks = host.tcmctl("heap", "leaks", "shop", "--contents").stdout
    assert f"{source}:{line}\n" in leaks and '"Receipt ' in leaks
    shop.kill()
    (incident,) = wait_until(lambda: host.json("incidents")["incidents"], "an incident")
    assert incident["name"] == "shop"
