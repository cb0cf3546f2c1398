import { manifestWith, proxySuite, started } from './proxy-suite.js';

proxySuite('between processes', () => started(manifestWith({ isolation: 'process' })));
