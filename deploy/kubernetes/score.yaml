# Stateless. Scale up to topics.image_partitions.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cdnas-score
spec:
  replicas: 2
  strategy: {rollingUpdate: {maxSurge: 0, maxUnavailable: 1}}  # Needs no spare GPU.
  selector:
    matchLabels: {app.kubernetes.io/name: cdnas, app.kubernetes.io/component: score}
  template:
    metadata:
      labels: {app.kubernetes.io/name: cdnas, app.kubernetes.io/component: score}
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
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: score
          image: cdnas-cuda
          args:
            - worker
            - --role=score
            - --broker=$(BROKER)
            - --config=/etc/cdnas/cdnas.toml
            - --state=state
            - --host=0.0.0.0
            - --port=6066
          env:
            - name: BROKER
              valueFrom: {configMapKeyRef: {name: cdnas-config, key: broker}}
            - {name: CDNAS_MODELS__DEVICE, value: cuda}  # Fail, rather than fall back to the CPU.
          ports:
            - {name: http, containerPort: 6066}
          resources:
            requests: {cpu: "4", memory: 4Gi}
            limits: {memory: 8Gi, nvidia.com/gpu: 1}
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
