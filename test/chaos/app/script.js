import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { FAULTS } from './faults.js';

createServer(async (request, response) => {
  const [kind, lastWords] = await json(request);
  response.setHeader('connection', 'close').end('null', () => {
    console.log(lastWords);
    FAULTS[kind]();
  });
}).listen(Number(process.argv[2]), '127.0.0.1', () => console.log('up'));
