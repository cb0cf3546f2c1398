import { manifestWith, proxySuite, started } from './proxy-suite.js';

proxySuite('between threads', () => started(manifestWith()));
