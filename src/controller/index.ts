export { Authority, type AuthorityOptions } from '../authority/authority.js';
export type { Caller } from '../authority/caller.js';
export { loadWorkflow } from '../metadata/load.js';
export type { Workflow } from '../metadata/workflow.js';
export { Controller, type ControllerOptions } from './controller.js';
export type { Run, StopOptions, WaitOptions } from './run.js';
