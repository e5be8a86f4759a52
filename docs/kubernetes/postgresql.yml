# Three Sealpost nodes on PostgreSQL. Edit the lines marked CHANGE. ../guides/kubernetes.md has the steps.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sealpost
  labels:
    app.kubernetes.io/name: sealpost
spec:
  replicas: 3
  # An old pod stops only after a new one has been ready for 10 s.
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  minReadySeconds: 10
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
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: sealpost
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          nodeTaintsPolicy: Honor
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: sealpost
      containers:
        - name: sealpost
          image: example.com/sealpost:VERSION # CHANGE: the image that you have built
          args: [serve]
          env:
            - name: SEALPOST_PUBLIC_URL
              value: https://webhooks.example.com # CHANGE
            - name: SEALPOST_TRUSTED_PROXY
              value: 192.0.2.0/24 # CHANGE: the addresses from which your ingress connects
            - name: SEALPOST_DATABASE # CHANGE: the host. The password is in PGPASSFILE
              value: postgres://sealpost@db.example.com/sealpost?sslmode=verify-full&sslrootcert=/secrets/postgres-ca.crt
            - name: PGPASSFILE
              value: /secrets/pgpass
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
            - name: secrets
              mountPath: /secrets
              readOnly: true
      volumes:
        - name: secrets
          secret:
            secretName: sealpost
            defaultMode: 0440
            # With the keys listed, the pod does not start if one is missing.
            items:
              - {key: master.key, path: master.key}
              - {key: pgpass, path: pgpass}
              - {key: postgres-ca.crt, path: postgres-ca.crt}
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
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: sealpost
  labels:
    app.kubernetes.io/name: sealpost
spec:
  maxUnavailable: 1
  # In a database outage no pod is ready. That must not keep a machine from being drained.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: sealpost
