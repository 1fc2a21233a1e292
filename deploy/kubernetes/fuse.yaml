# The state is in Kafka, so no volume has to last. Scale up to topics.log_partitions.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cdnas-fuse
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: cdnas, app.kubernetes.io/component: fuse}
  template:
    metadata:
      labels: {app.kubernetes.io/name: cdnas, app.kubernetes.io/component: fuse}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "6066"}
    spec:
      terminationGracePeriodSeconds: 90
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: fuse
          image: cdnas-cpu
          args:
            - worker
            - --role=fuse
            - --broker=$(BROKER)
            - --config=/etc/cdnas/cdnas.toml
            - --state=state
            - --host=0.0.0.0
            - --port=6066
          env:
            - name: BROKER
              valueFrom: {configMapKeyRef: {name: cdnas-config, key: broker}}
          ports:
            - {name: http, containerPort: 6066}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          readinessProbe: {httpGet: {path: /readyz, port: http}, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /healthz, port: http}, initialDelaySeconds: 60, timeoutSeconds: 10}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/cdnas, readOnly: true}
            - {name: kafka, mountPath: /etc/cdnas-kafka, readOnly: true}
            - {name: scratch, mountPath: /var/lib/cdnas}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: cdnas-config}}
        - {name: kafka, secret: {secretName: cdnas-kafka}}
        - {name: scratch, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
