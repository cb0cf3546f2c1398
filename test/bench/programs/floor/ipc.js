// Calls to a child process over Node's own channel, with structured clone.
import { fork } from 'node:child_process';
import { measure } from '../work.js';
import { matcher } from './port.js';

if (process.send) process.on('message', (message) => process.send(message));
else {
  const child = fork(process.argv[1], { serialization: 'advanced' });
  const { echo, settle } = matcher((message) => child.send(message));
  child.on('message', settle);
  await echo(0);
  await measure({ echo });
}
