# A demo of the whole stack on this machine's loopback. The stub gives anyone a token, so it is not for production.
services:
  gateway:
    build: &demo
      context: ..
      dockerfile: deploy/Dockerfile
      target: demo
    environment: &secrets
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password of letters and digits}
    ports:
      - 127.0.0.1:8080:8080
      - 127.0.0.1:9090:9090
    read_only: true
    cap_drop: [ALL]
    restart: on-failure
    stop_grace_period: 40s
    depends_on:
      postgres:
        condition: service_healthy
      redis:
        condition: service_started
      stub:
        condition: service_started

  stub:
    build: *demo
    entrypoint: [upstream-stub, --listen, "0.0.0.0:9000", --issuer, "http://stub:9000/auth/v1"]
    ports:
      - 127.0.0.1:9000:9000
    init: true
    read_only: true
    cap_drop: [ALL]

  redis:
    image: redis:7
    command: [redis-server, --save, ""]

  postgres:
    image: postgres:16
    environment: *secrets
    volumes:
      - keys:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, postgres]
      interval: 2s
      retries: 30

volumes:
  keys:
