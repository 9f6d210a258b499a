# In this folder:
#   echo "COOPNAV_ADMIN_TOKEN=$(openssl rand -hex 24)" > .env
#   docker compose up -d
# docs/deployment.md has the rest.

x-environment: &environment
  COOPNAV_ADMIN_TOKEN: ${COOPNAV_ADMIN_TOKEN:?put a secret of 20 characters or more in deploy/.env}
  COOPNAV_REDIS_URL: redis://redis:6379
  COOPNAV_HOST: 0.0.0.0
  COOPNAV_DATA_DIR: /var/opt/coopnav

x-container: &container
  restart: unless-stopped
  stop_grace_period: 30s
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 20m, max-file: "3"}

x-coopnav: &coopnav
  <<: *container
  image: coopnav
  init: true
  cap_drop: [ALL]
  env_file: settings.env
  environment: *environment
  depends_on:
    redis: {condition: service_healthy}
    aggregator: {condition: service_started} # it builds the image

x-check: &check
  interval: 15s
  timeout: 10s
  retries: 3
  start_period: 5m # long enough to compile, on a processor that the image's kernels do not fit

services:
  redis:
    <<: *container
    image: redis:7.2-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --save, "", --auto-aof-rewrite-min-size, 256mb]
    volumes: ["redis:/data"]
    healthcheck:
      <<: *check
      test: [CMD, redis-cli, -e, ping]
      interval: 3s

  aggregator:
    <<: *coopnav
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim-bookworm}
    command: [coopnav, serve, aggregator]
    ports: ["${PUBLISH_ON:-127.0.0.1}:8000:8000"]
    volumes: ["jobs:/var/opt/coopnav"]
    depends_on:
      redis: {condition: service_healthy}
    healthcheck:
      <<: *check
      test: [CMD, coopnav, serve, aggregator, --check]

  # Fusion's gRPC front. With the port here, fusion itself has none and can be scaled.
  ingest:
    <<: *coopnav
    command: [coopnav, serve, ingest]
    ports: ["${PUBLISH_ON:-127.0.0.1}:50051:50051"]
    healthcheck:
      <<: *check
      test: [CMD, coopnav, serve, ingest, --check]

  fusion:
    <<: *coopnav
    command: [coopnav, serve, fusion]
    environment:
      <<: *environment
      COOPNAV_FUSION_LISTENS: "false"
    healthcheck:
      <<: *check
      test: [CMD, coopnav, serve, fusion, --check]

  exchange:
    <<: *coopnav
    command: [coopnav, serve, exchange]
    ports: ["${PUBLISH_ON:-127.0.0.1}:50052:50052"]
    healthcheck:
      <<: *check
      test: [CMD, coopnav, serve, exchange, --check]

  receiver:
    <<: *coopnav
    command: [coopnav, serve, receiver]
    ports: ["${PUBLISH_ON:-127.0.0.1}:50053:50053"]
    healthcheck:
      <<: *check
      test: [CMD, coopnav, serve, receiver, --check]

  worker:
    <<: *coopnav
    command: [coopnav, serve, worker]
    volumes: ["jobs:/var/opt/coopnav"]
    healthcheck:
      <<: *check
      test: [CMD, coopnav, serve, worker, --check]

  demo:
    <<: *coopnav
    profiles: [demo]
    command: [coopnav, demo, --server, "ingest:50051", --api, "http://aggregator:8000", --seconds, "0"]
    environment:
      COOPNAV_TOKEN: ${COOPNAV_ADMIN_TOKEN}
    depends_on:
      aggregator: {condition: service_healthy}
      ingest: {condition: service_healthy}
      fusion: {condition: service_healthy}
      exchange: {condition: service_healthy}

volumes:
  redis:
  jobs:
