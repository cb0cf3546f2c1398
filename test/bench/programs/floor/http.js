import { createServer } from 'node:http';
import { hello } from '../hello.js';

createServer(hello).listen(Number(process.argv[2]), '127.0.0.1', () => console.log('BENCH 0'));
