# The two deployments of `panelalign serve`, for a process work pool. docs/operations.md has the commands.
# Prefect does not read panelalign.toml: keep the time zone and the name here equal to those under [schedule].
name: panelalign

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PANELALIGN_PROJECT }}"

deployments:
  - name: panelalign
    entrypoint: flows.production.scheduled_production
    parameters: &parameters
      config: "{{ $PANELALIGN_PROJECT }}/panelalign.toml"
    work_pool: &pool
      name: panelalign
      job_variables:
        env:
          PANELALIGN_SERVED_CONFIG: "{{ $PANELALIGN_PROJECT }}/panelalign.toml"
          PYTHONSAFEPATH: "1"
          DO_NOT_TRACK: "1"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
    schedules:
      - cron: 0 6 25 * *
        timezone: UTC

  - name: panelalign
    entrypoint: flows.production.late_responses
    parameters: *parameters
    work_pool: *pool
    schedules:
      - interval: 3600
    triggers:
      - type: event
        expect: [panelalign.responses.received]
        match:
          prefect.resource.id: panelalign.panelalign
