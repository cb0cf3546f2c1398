import { createBirpc } from 'birpc';

const over = (port) => ({ post: (data) => port.postMessage(data), on: (listener) => port.on('message', listener) });

export const serve = (port) => createBirpc({ echo: (value) => value }, over(port));
export const connect = (port) => createBirpc({}, over(port));
