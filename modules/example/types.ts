export interface Order {
  id: string;
  item: string;
  quantity: number;
  status: 'open' | 'paid' | 'expired';
  /** As ISO 8601 text. */
  placed: string;
}

/** What the shop announces on the event bus, by topic. */
export interface ShopEvents {
  'order.placed': Order;
  'order.paid': Order;
  'order.expired': Order;
}
