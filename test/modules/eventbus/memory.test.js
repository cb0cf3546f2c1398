import { suite } from '../../support/suite.js';
import { refusesReplicas } from '../support.js';
import { eventBusSuite } from './suite.js';

const test = suite('svc:eventbus in memory');
eventBusSuite(test, () => ({}));

test('it refuses replicas', async () => {
  await refusesReplicas('svc:eventbus');
});

test.run();
