import { installed, startNats } from '../support/servers.js';
import { manifestWith, proxySuite, started } from './proxy-suite.js';

// "inner" runs beside the caller, so that a nested call crosses NATS again, in the other direction.
async function twoMachines() {
  const manifest = manifestWith({}, { cluster: { nats: (await startNats()).url } });
  const near = await started(manifest, { only: ['inner'] });
  await started(manifest, { only: ['provider'] });
  return near;
}

proxySuite('over NATS', twoMachines, { available: installed('nats-server'), needs: 'nats-server' });
