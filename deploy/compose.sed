# Points the shipped gateway.toml at the services of compose.yaml.
s|listen = "127.0.0.1:|listen = "0.0.0.0:|
s|127.0.0.1:9000|stub:9000|
s|^url = "sqlite:.*|url = "postgres://postgres:${POSTGRES_PASSWORD}@postgres/postgres?sslmode=disable"|
s|^# \[redis\].*|[redis]|
s|^# url = "redis:.*|url = "redis://redis:6379"|
s|^\[jwt\].*|[jwt]\njwks_allow_http = true|
