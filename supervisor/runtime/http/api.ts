export type RouteHandler = (request: Request) => Response | Promise<Response>;
