// Registers tsx in this thread alone, so that tests can import the source while their workers start as users' do.
import { pathToFileURL } from 'node:url';
import { register } from 'tsx/esm/api';

register();
await import(pathToFileURL(process.argv[2]).href);
