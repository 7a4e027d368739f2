apiVersion: v1
kind: Service
metadata:
  name: starfdr-center
spec:
  selector: { app: starfdr-center }
  ports:
    - { name: grpc, port: 7000 }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: starfdr-history
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 1Gi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: starfdr-center
spec:
  replicas: 1
  strategy: { type: Recreate } # One history has one center.
  selector:
    matchLabels: { app: starfdr-center }
  template:
    metadata:
      labels: { app: starfdr-center }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: center
          image: starfdr:0.4.0
          args: [center, --listen, "0.0.0.0:7000", --certs, /certs, --state, /data,
                 --discover, "starfdr-node:7001", --expect, "3"]
          ports:
            - { name: grpc, containerPort: 7000 }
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
            - { name: history, mountPath: /data }
      volumes:
        - name: certs
          secret: { secretName: starfdr-center, defaultMode: 288 } # 0440
        - name: history
          persistentVolumeClaim: { claimName: starfdr-history }
