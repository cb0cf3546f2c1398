import { expose, wrap } from 'comlink';

export const serve = (port) => expose({ echo: (value) => value }, port);
export const connect = (port) => wrap(port);
