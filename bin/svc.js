#!/usr/bin/env node
import { main } from '../.build/cli/index.js';

await main();
