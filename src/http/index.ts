export type { Applicant, EnrolmentPlugin } from '../authority/enrolment-rules.js';
export type { ServerOptions } from './options.js';
export { type Server, startServer } from './server.js';
