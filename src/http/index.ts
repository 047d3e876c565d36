export type { Applicant, EnrolmentPlugin } from '../authority/enrolment-rules.js';
export { type Server, type ServerOptions, startServer } from './server.js';
