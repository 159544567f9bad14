# tcmd on every node, with its policy. Put your own build of deploy/Containerfile in `image`.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tcmd-policy
data:
  # A change takes effect by itself, once the kubelet has passed it on.
  tcmd.conf: |
    [daemon]
    tuner = on
    pressure = on

    [container redis]
    release_delay_ms = 1s
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: tcmd
  labels:
    app.kubernetes.io/name: tcmd
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: tcmd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tcmd
    spec:
      # tcmd knows a process by its entries in /proc.
      hostPID: true
      automountServiceAccountToken: false
      tolerations:
        - operator: Exists
      containers:
        - name: tcmd
          image: localhost/tcm:0.2.0
          command: [tcmd, --stay-up, --metrics, "0.0.0.0:9464"]
          ports:
            - name: metrics
              containerPort: 9464
          resources:
            requests:
              cpu: 20m
              memory: 32Mi
            limits:
              memory: 128Mi
          securityContext:
            # libtcm trusts only root, its own user, or the owner of the socket's directory.
            runAsUser: 0
            capabilities:
              drop: [ALL]
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile:
              type: RuntimeDefault
          volumeMounts:
            - {name: socket, mountPath: /run/tcm}
            # Incidents, which outlive the pod.
            - {name: state, mountPath: /var/lib/tcm}
            - {name: policy, mountPath: /etc/tcm, readOnly: true}
            # The pods' limits.
            - {name: cgroups, mountPath: /host/cgroup, readOnly: true}
            # Only the names of these links are read. Their targets, the logs, are not mounted.
            - {name: names, mountPath: /var/log/containers, readOnly: true}
      volumes:
        - name: socket
          hostPath: {path: /run/tcm, type: DirectoryOrCreate}
        - name: state
          hostPath: {path: /var/lib/tcm, type: DirectoryOrCreate}
        - name: policy
          configMap: {name: tcmd-policy}
        - name: cgroups
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        - name: names
          hostPath: {path: /var/log/containers, type: DirectoryOrCreate}
