export function hello(_, response) {
  response.setHeader('content-type', 'application/json');
  response.end(JSON.stringify({ hello: 'world' }));
}
