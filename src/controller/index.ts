export { Authority, type AuthorityOptions } from '../authority/authority.js';
export type { Caller } from '../authority/caller.js';
export { loadWorkflow } from '../metadata/load.js';
export type { Workflow } from '../metadata/workflow.js';
export type { WaitOptions } from '../party/ports.js';
export { Store } from '../store/store.js';
export { Controller, type ControllerOptions, type StartOptions } from './controller.js';
export type { Run, StopOptions } from './run.js';
