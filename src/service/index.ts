export { createService, type Served, type Service, type ServiceOptions } from './service.js';
