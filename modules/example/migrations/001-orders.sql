CREATE TABLE orders (
  id TEXT PRIMARY KEY,
  item TEXT NOT NULL,
  quantity INTEGER NOT NULL,
  status TEXT NOT NULL,
  placed TEXT NOT NULL
);

CREATE INDEX orders_by_time ON orders (placed);
