export { createSupervisor } from './supervisor.ts';
