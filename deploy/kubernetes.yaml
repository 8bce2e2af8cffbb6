# Workers as a Job, which completes when the study does. See docs/deploy.md for the Secret and the ConfigMap.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: stormproof-spool # results that wait for the server; any later pod sends them
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 1Gi}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: stormproof-workers
spec:
  parallelism: 10 # and no `completions`: the first pod that succeeds has seen the study finish
  backoffLimit: 20
  podFailurePolicy:
    rules:
      - action: Ignore # evicted or preempted
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      - action: Ignore # stopped before the study finished; 143 is SIGTERM while Python starts
        onExitCodes: {operator: In, values: [75, 143]}
      - action: FailJob # wrong arguments
        onExitCodes: {operator: In, values: [2]}
  template:
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 30 # on SIGTERM a worker releases its jobs and sends its last results
      shareProcessNamespace: true # so that the pod's own first process reaps what simulators leave behind
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001 # many ReadWriteMany volumes ignore it; docs/deploy.md says what to do then
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: stormproof:0.2.0 # yours: built from the Dockerfile, with your simulator added
          # With the usual code 0, an evicted pod would count as a success, and none would replace it.
          args: [work, /study/study.yaml, --unfinished-code, "75", --connect-seconds, "300"]
          env:
            - {name: STORMPROOF_URL, value: "http://stormproof:8000"}
            - {name: STORMPROOF_SPOOL, value: /spool}
            - name: STORMPROOF_TOKEN
              valueFrom:
                secretKeyRef: {name: stormproof-worker, key: token}
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: study, mountPath: /study}
            - {name: job-folders, mountPath: /study/.stormproof}
            - {name: spool, mountPath: /spool}
      volumes:
        - {name: study, configMap: {name: stormproof-study, defaultMode: 365}} # mode 555, for scripts
        - {name: job-folders, emptyDir: {}}
        - {name: spool, persistentVolumeClaim: {claimName: stormproof-spool}}
