import { connect, type Socket } from 'node:net';
import { codeOf, messageOf } from '../common/errors.ts';
import { socketError, socketExists } from './address.ts';

/** A connection; `stale` for a socket whose process has gone; `absent` for none. */
export async function dial(path: string): Promise<Socket | 'stale' | 'absent'> {
  if (!socketExists(path)) return 'absent';
  return new Promise((resolve, reject) => {
    const socket = connect(path, () => resolve(socket));
    socket.on('error', (error) => {
      if (codeOf(error) === 'ECONNREFUSED') resolve('stale');
      // A reset comes from a listener that closed at this moment, after it had removed its name.
      else if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ECONNRESET') resolve('absent');
      else reject(socketError(path, messageOf(error)));
    });
  });
}
