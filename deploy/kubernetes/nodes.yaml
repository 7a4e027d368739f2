# Each replica reads /data/statistics from its own volume, and takes the certificate of its own
# name. docs/operating.md gives the steps.
apiVersion: v1
kind: Service
metadata:
  name: starfdr-node
spec:
  clusterIP: None # Headless, so that the name resolves to every ready replica.
  selector: { app: starfdr-node }
  ports:
    - { name: grpc, port: 7001 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: starfdr-node
spec:
  serviceName: starfdr-node
  replicas: 3 # Keep the center's --expect equal to this.
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: starfdr-node }
  template:
    metadata:
      labels: { app: starfdr-node }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      # Only this step sees the whole Secret, so a running node holds no other node's key.
      initContainers:
        - name: prepare
          image: starfdr:0.4.0
          command: [bash, -ec]
          args:
            - |
              for file in ca cert key; do
                install -m 600 "/all/$HOSTNAME.$file.pem" "/certs/$file.pem"
              done
              until [ -f /data/statistics ]; do echo "Waiting for /data/statistics"; sleep 10; done
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: all-certs, mountPath: /all, readOnly: true }
            - { name: certs, mountPath: /certs }
            - { name: data, mountPath: /data }
      containers:
        - name: node
          image: starfdr:0.4.0
          # `probe` serves exact-bc and exact-bh. docs/privacy.md lists the other questions.
          args: [node, /data/statistics, --allow, probe, --listen, "0.0.0.0:7001", --certs, /certs,
                 --out, /data/out]
          ports:
            - { name: grpc, containerPort: 7001 }
          # The kubelet's gRPC probe has no client certificate. The port opens only once ready.
          readinessProbe:
            tcpSocket: { port: grpc }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: certs, mountPath: /certs, readOnly: true }
            - { name: data, mountPath: /data }
      volumes:
        - name: all-certs
          secret: { secretName: starfdr-nodes, defaultMode: 288 } # 0440
        - name: certs
          emptyDir: { medium: Memory }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
