# Needs a ConfigMap and a Secret, both named aaf-gateway: see docs/reference/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: aaf-gateway
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: aaf-gateway}
  template:
    metadata:
      labels: {app: aaf-gateway}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9090"}
    spec:
      # The pause before SIGTERM, server.shutdown_delay, server.drain_timeout, and some slack.
      terminationGracePeriodSeconds: 55
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: aaf-gateway}
      containers:
        - name: gateway
          image: aaf-gateway:0.3.0
          env:
            # Time for balancers that check readiness to see it fail. The config must have, as the shipped one does:
            # shutdown_delay = "${AAF_GATEWAY_SHUTDOWN_DELAY:-0s}"
            - {name: AAF_GATEWAY_SHUTDOWN_DELAY, value: 10s}
          envFrom:
            - secretRef: {name: aaf-gateway}
          ports:
            - {name: public, containerPort: 8080}
            - {name: admin, containerPort: 9090}
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 3
          lifecycle:
            # Keeps the port open while the pod leaves the Service, even if the config has no shutdown_delay.
            preStop:
              exec: {command: [sleep, "10"]}
          resources:
            requests: {cpu: "1", memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # The whole folder: a subPath mount would never see a change.
            - {name: config, mountPath: /etc/aaf-gateway, readOnly: true}
      volumes:
        - name: config
          configMap: {name: aaf-gateway}
---
apiVersion: v1
kind: Service
metadata:
  name: aaf-gateway
spec:
  type: LoadBalancer
  # Keeps the client's address, which limits count by.
  externalTrafficPolicy: Local
  selector: {app: aaf-gateway}
  ports:
    - {name: https, port: 443, targetPort: public}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: aaf-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: aaf-gateway}
