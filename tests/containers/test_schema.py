"""A real API server, with no nodes, accepts the manifests."""

import subprocess

from harness import ROOT, free_port, wait_until

TOKEN = "test"


def test_kubernetes_accepts_the_manifests(host):
    etcd, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
    port = free_port()
    quiet = {"preload": False, "stderr": subprocess.DEVNULL}
    host.spawn("etcd", "--data-dir", host.directory / "etcd", "--listen-client-urls", etcd,
               "--advertise-client-urls", etcd, "--listen-peer-urls", peer, **quiet)
    key, tokens = host.directory / "key", host.directory / "tokens"
    host.run("openssl", "genrsa", "-out", key, preload=False)
    tokens.write_text(f"{TOKEN},admin,0,system:masters\n")
    host.spawn("kube-apiserver", f"--etcd-servers={etcd}", "--bind-address=127.0.0.1",
               "--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none",
               f"--secure-port={port}", f"--cert-dir={host.directory}",
               f"--token-auth-file={tokens}", "--service-account-issuer=test",
               f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}",
               "--disable-admission-plugins=ServiceAccount", **quiet)

    def create(text):
        return host.run("kubectl", f"--server=https://127.0.0.1:{port}", f"--token={TOKEN}",
                        f"--certificate-authority={host.directory}/apiserver.crt",
                        f"--cache-dir={host.directory}/cache", "create", "--dry-run=server",
                        "--validate=strict", "--filename=-", input=text, preload=False, status=None)

    example = (ROOT / "deploy/example-pod.yaml").read_text()
    wait_until(lambda: create(example).returncode == 0, "the example to be accepted", 90)
    daemon_set = (ROOT / "deploy/tcmd.yaml").read_text()
    assert create(daemon_set).stdout.count("created") == 2
    assert "unknown field" in create(daemon_set.replace("hostPID", "hostPid")).stderr
