# One Sealpost node, with SQLite on a volume. Edit the lines marked CHANGE. ../guides/kubernetes.md has the steps.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: sealpost
  labels:
    app.kubernetes.io/name: sealpost
spec:
  # Kubernetes gives such a volume to one pod at a time. Use block storage: SQLite is not safe on NFS.
  accessModes: [ReadWriteOncePod]
  resources:
    requests:
      storage: 60Gi # Ten events a second, kept for 30 days, take 50 GB.
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sealpost
  labels:
    app.kubernetes.io/name: sealpost
spec:
  # For more than one, use postgresql.yml.
  replicas: 1
  # The old pod must release the volume before the new one starts.
  strategy:
    type: Recreate
  # Longer than the startup probe allows.
  progressDeadlineSeconds: 3900
  selector:
    matchLabels:
      app.kubernetes.io/name: sealpost
  template:
    metadata:
      labels:
        app.kubernetes.io/name: sealpost
    spec:
      # 5 s of preStop, up to 45 s for the requests in flight, 10 s more if the database hangs, and a margin.
      terminationGracePeriodSeconds: 70
      automountServiceAccountToken: false
      # Otherwise the Service adds variables such as SEALPOST_PORT, which look like settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        # Volumes belong to root. Sealpost gets access through this group.
        fsGroup: 65532
        # Otherwise every start makes the database writable by the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: sealpost
          image: example.com/sealpost:VERSION # CHANGE: the image that you have built
          args: [serve]
          env:
            - name: SEALPOST_PUBLIC_URL
              value: https://webhooks.example.com # CHANGE
            - name: SEALPOST_TRUSTED_PROXY
              value: 192.0.2.0/24 # CHANGE: the addresses from which your ingress connects
            - name: SEALPOST_DATA
              value: /data
            # The key stays off the volume, and so out of its snapshots.
            - name: SEALPOST_MASTER_KEY_FILE
              value: /secrets/master.key
            - name: SEALPOST_LISTEN
              value: ":8080"
            - name: SEALPOST_LOG_FORMAT
              value: json
          ports:
            - name: http
              containerPort: 8080
          # Nothing responds until the database is migrated. This allows an hour.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 720
          # /healthz does not use the database, so an outage restarts nothing.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # /readyz tries a write, and waits up to 2 s for it.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 4
            failureThreshold: 3
          lifecycle:
            # Sealpost closes its port on SIGTERM, so the ingress must stop using the pod first.
            # The image has no shell and no sleep command.
            preStop:
              sleep: {seconds: 5}
          # Sealpost takes under 60 MB when idle, and took 190 MB with a backlog of 500,000. A CPU limit would only add latency.
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
            - name: secrets
              mountPath: /secrets
              readOnly: true
      volumes:
        - name: data
          persistentVolumeClaim:
            claimName: sealpost
        - name: secrets
          secret:
            secretName: sealpost
            defaultMode: 0440
            # With the keys listed, the pod does not start if one is missing.
            items:
              - {key: master.key, path: master.key}
---
apiVersion: v1
kind: Service
metadata:
  name: sealpost
  labels:
    app.kubernetes.io/name: sealpost
spec:
  selector:
    app.kubernetes.io/name: sealpost
  ports:
    - name: http
      port: 80
      targetPort: http
