export { default } from './victim.js';
