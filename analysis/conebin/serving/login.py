"""The login page, which keeps a link's settings however many tries it takes, and the way out."""

from urllib.parse import urlsplit

from panel.auth import BasicLoginHandler
from tornado.template import Template
from tornado.web import RequestHandler

from conebin.views.style import asset


class _Login(BasicLoginHandler):
    """Panel's own forgets the link after a wrong password, and fetches its logo from a CDN."""

    def get(self, is_wrong: bool = False) -> None:
        self.write(Template(asset("login.html", __package__)).generate(is_wrong=is_wrong))

    def post(self) -> None:
        if not self._validate("visitor", self.get_argument("password", "")):
            self.get(is_wrong=True)
            return
        self.set_current_user("visitor")
        # The query alone, so that it leads to no other site, and works under a proxy's prefix.
        query = urlsplit("?" + self.get_argument("next", "").partition("?")[2]).query
        self.redirect(f"./?{query}".removesuffix("?"))


class _Logout(RequestHandler):
    def get(self) -> None:
        for cookie in ("user", "id_token"):
            self.clear_cookie(cookie)
        self.redirect("./login")


ROUTES = [("/login", _Login), ("/logout", _Logout)]
