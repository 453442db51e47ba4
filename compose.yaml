# The controller, a broker and Prometheus. `docker compose logs bess` has the set-up's address.
# Nothing is open beyond this machine until you say so: see docs/setup.md.
services:
  bess:
    build: .
    init: true
    restart: unless-stopped
    stop_grace_period: 20s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    depends_on: [mosquitto] # so that it stops first, and its release is delivered
    ports: ["${PAGE_ADDRESS:-127.0.0.1}:9840:9840"]
    volumes: ["bess:/data"]

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./deploy/compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/compose/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

volumes:
  bess:
  prometheus:
