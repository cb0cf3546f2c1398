import { defineModule, nodeHandler } from 'svc-supervisor';
import { hello } from '../hello.js';

export default defineModule({
  init(ctx) {
    ctx.route('/node', nodeHandler(hello));
    ctx.route('/fetch', () => Response.json({ hello: 'world' }));
  },
});
