import { TrustError } from '../errors.js';

/** A workflow could not start, or has failed. Whatever the reason, it says nothing against the request that met it. */
export class WorkflowFault extends TrustError {}
