# An unchanged image on libtcm. The image needs glibc 2.35 or later, so Alpine's will not do.
apiVersion: v1
kind: Pod
metadata:
  name: cache
spec:
  initContainers:
    - name: libtcm
      image: localhost/tcm:0.2.0
      command: [cp, /usr/share/tcm/libtcm.so, /opt/tcm/libtcm.so]
      volumeMounts:
        - {name: libtcm, mountPath: /opt/tcm}
  containers:
    - name: redis
      image: redis:7-bookworm
      env:
        - {name: LD_PRELOAD, value: /opt/tcm/libtcm.so}
      resources:
        limits:
          memory: 256Mi
      volumeMounts:
        - {name: libtcm, mountPath: /opt/tcm, readOnly: true}
        # The directory, not the socket, which a restarted tcmd makes anew.
        - {name: socket, mountPath: /run/tcm, readOnly: true}
  volumes:
    - name: libtcm
      emptyDir: {}
    - name: socket
      hostPath: {path: /run/tcm, type: DirectoryOrCreate}
