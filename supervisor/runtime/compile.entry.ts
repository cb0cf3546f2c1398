// Registered ahead of tsx where Node runs module hooks in a thread of their own.
export { compileThrough as initialize } from './compile.ts';
