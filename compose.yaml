# docker compose up                       vcan interfaces, on Linux
# docker compose --profile simulated up   simulated buses, for a kernel without vcan, such as Docker Desktop's
#
# Status page: http://localhost:11898   Prometheus: http://localhost:9090   Grafana: http://localhost:3000
x-gateway: &gateway
  image: canroute
  build: {context: ., dockerfile: docker/Dockerfile}
  read_only: true
  cap_drop: [ALL]

# How Prometheus and your browser reach the gateway, in either profile.
x-monitored: &monitored
  ports: ["127.0.0.1:11898:11898"]
  networks: {default: {aliases: [canroute]}}

services:
  buses:
    <<: *monitored
    profiles: [vcan]
    image: canroute-buses
    build: {context: ., dockerfile: docker/Dockerfile, target: buses}
    cap_add: [NET_ADMIN]

  gateway:
    <<: *gateway
    profiles: [vcan]
    network_mode: service:buses
    volumes: ["./docker/canroute.yaml:/etc/canroute/canroute.yaml:ro"]

  simulated:
    <<: [*gateway, *monitored]
    profiles: [simulated]
    command: [run, /usr/share/canroute/demo/demo.yaml]

  prometheus:
    image: prom/prometheus:v2.53.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./docker/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./packaging/prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro

  grafana:
    image: grafana/grafana:11.6.1
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/canroute.json
    volumes:
      - ./docker/grafana/datasource.yml:/etc/grafana/provisioning/datasources/canroute.yml:ro
      - ./docker/grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/canroute.yml:ro
      - ./packaging/grafana/canroute.json:/etc/grafana/dashboards/canroute.json:ro
