import { defineModule, required } from 'svc-supervisor';
import { measure } from '../work.js';

export default defineModule({
  uses: { provider: required('provider') },
  init(ctx) {
    ctx.background('measure', () => measure(ctx.services.provider));
  },
});
