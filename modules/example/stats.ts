import { defineModule, required } from 'svc-supervisor';
import { type EventBusService, eventBus } from 'svc-supervisor/modules/eventbus';
import type { ShopEvents } from './types.ts';

/** Counts the events on the bus since it started. The shop does not need it. */
export default defineModule({
  uses: { bus: required<EventBusService>('bus') },

  init(ctx) {
    const counts: Record<keyof ShopEvents, number> = { 'order.placed': 0, 'order.paid': 0, 'order.expired': 0 };

    eventBus<ShopEvents>(ctx.services.bus).on(ctx, 'order.*', ({ topic, data }) => {
      counts[topic]++;
      ctx.log.info({ order: data.id }, topic);
    });
    ctx.route('/stats', () => Response.json(counts));
  },
});
