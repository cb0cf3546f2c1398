# yaml-language-server: $schema=../../docs/svc.schema.json
name: shop

# With NATS_URL set, `svc start --only …` splits the shop across processes.
cluster:
  nats: ${NATS_URL:-}

modules:
  database:
    module: svc:database
    config:
      url: ${DATABASE_URL:-}
      file: ${DATA_DIR:-data}/shop.db
      migrations: ./migrations
  bus: svc:eventbus
  store: ./store.ts
  orders:
    module: ./orders.ts
    config:
      maxQuantity: 10 # change it while the shop runs
  scheduler:
    module: svc:scheduler
    after: [orders]
    config:
      jobs:
        expire: { every: 1m, call: orders.expire }
  api: ./api.ts
  stats:
    module: ./stats.ts
    enabled: true # switch it off while the shop runs
    essential: false
  http:
    module: svc:http
    config:
      port: ${PORT:-3000}
